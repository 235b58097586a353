"""The best order list under rules that are not convex."""
