"""The routes for many rows, which never form the units' inner products: scatter, sketch and tiles."""
