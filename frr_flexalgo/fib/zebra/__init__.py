"""The zebra back end."""
