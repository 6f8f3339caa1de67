"""The conversions that Slater, Pfaffian, parton and model states all go through."""
