"""PyVista scenes, Matplotlib charts and the report."""
