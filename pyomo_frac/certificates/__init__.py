"""What a verdict rests on when it is not an LP bound: a ray, a pole, a limit."""
