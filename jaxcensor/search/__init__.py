"""Finding the MLE: from which starts, which of their ends is the estimate, and what to say of the others."""
