"""Mutation testing of the edge's control room and the bench's judge: make mutate."""
