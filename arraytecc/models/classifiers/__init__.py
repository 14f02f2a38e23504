"""The kinds of classifier. Each learns plain arrays from examples, and scores frames with them."""
