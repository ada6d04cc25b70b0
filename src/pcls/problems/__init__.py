"""Problems, and the checks on what users give for them."""
