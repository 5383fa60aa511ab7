"""Starting points, and the methods that climb from them."""
