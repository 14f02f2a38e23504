"""Features for other tools: scikit-learn, PyTorch, Kaldi and MATLAB."""
