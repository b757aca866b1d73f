"""From a query to hits. Internal."""
