"""The Teager features as a PyTorch module. Only `module` can be imported without PyTorch."""
