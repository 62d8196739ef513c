"""What runs in the server: widgets and plots. It computes nothing."""
