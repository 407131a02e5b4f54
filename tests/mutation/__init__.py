"""Mutation testing of the edge's control room, the bench's judge and the converters' driver: make mutate."""
