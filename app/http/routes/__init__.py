"""The routes. A function's name is its operation id in the schema, and so a method's name in generated clients."""
