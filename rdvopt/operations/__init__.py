"""What is done with a plan once it is flown: replanning, and its margins."""
