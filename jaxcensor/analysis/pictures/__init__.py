"""What each plot of a result shows. `report` draws it."""
