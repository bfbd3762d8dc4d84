"""A result read as a plant: responses, low-order models and export."""
