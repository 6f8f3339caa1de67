"""The classes that show a conversion one cut or one site at a time."""
