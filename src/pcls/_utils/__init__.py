"""Small tools that every layer of the library may use."""
