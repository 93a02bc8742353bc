"""What arrives for the users, and the queues in which it waits."""
