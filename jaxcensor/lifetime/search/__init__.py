"""Where the search for a family's MLE begins, and what the ends of its climbs mean."""
