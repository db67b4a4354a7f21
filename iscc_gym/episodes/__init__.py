"""What changes between the steps of an episode, with a module for each thing that does."""
