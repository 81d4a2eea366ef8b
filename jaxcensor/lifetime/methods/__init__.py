"""The methods that only lifetimes have."""
