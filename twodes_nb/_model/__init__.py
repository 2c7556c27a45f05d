"""What is simulated: aggregates and their baths."""
