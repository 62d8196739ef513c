"""What runs in a tab's own processes. It knows nothing of Bokeh."""
