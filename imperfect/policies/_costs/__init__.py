"""What a policy costs, by formula or by simulation."""
