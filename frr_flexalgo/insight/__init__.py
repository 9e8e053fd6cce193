"""Why a route is as it is, and what a change would do."""
