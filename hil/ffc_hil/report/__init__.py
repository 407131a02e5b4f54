"""HTML, charts and JUnit."""
