PYTHON ?= python3
BIN := .venv/bin
DEMO := out/demo
DAYS ?= 1
# Status 3 is an invalid run, which says nothing about the device. One that fails is never repeated.
REAL_TIME = $(BIN)/ffc hil run $(DEMO)/policy.ffc --suite demo --real-time --out $(DEMO) \
	|| { [ $$? = 3 ] && touch $(DEMO)/disturbed; }

.PHONY: demo demo-real-time demo-lockstep test test-all lint simulate mutate

# The venv is brought up to date whenever the dependencies change.
$(BIN)/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(BIN)/.installed
	rm -rf $(DEMO)
	$(BIN)/ffc train --case ieee14 --out $(DEMO)/run
	$(BIN)/ffc export $(DEMO)/run --out $(DEMO)/policy.ffc --no-envelope
	$(MAKE) --jobs 2 --no-print-directory demo-real-time demo-lockstep
	@if [ -e $(DEMO)/disturbed ]; then \
		rm $(DEMO)/disturbed; echo "The host was too busy for real time, so that run is repeated alone."; $(REAL_TIME); \
	fi
	$(BIN)/ffc attach $(DEMO)/policy.ffc $(DEMO)/standard/result.json
	@if [ -e $(DEMO)/disturbed ]; then \
		echo "This host cannot keep real time, so the bundle carries only the result in lockstep."; \
	else $(BIN)/ffc attach $(DEMO)/policy.ffc $(DEMO)/result.json; fi
	@echo "Open $(DEMO)/report.html (real time) and $(DEMO)/standard/report.html (the whole suite)."

demo-real-time:
	$(REAL_TIME)

# It takes the time that real time spends waiting for the clock, and leaves the terminal to that until it ends.
# By then its lines of progress are stale.
demo-lockstep:
	@said=$$(nice -n 19 $(BIN)/ffc hil run $(DEMO)/policy.ffc --out $(DEMO)/standard 2>&1 && \
		nice -n 19 $(BIN)/ffc envelope $(DEMO)/policy.ffc --steps-only --plot $(DEMO)/envelope.png 2>&1); \
		status=$$?; echo "$$said" | grep -v ' left$$'; exit $$status

test: $(BIN)/.installed
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(PYTEST_FLAGS)

# An empty marker expression adds what `make test` leaves out. Tests that share an install stay on one process.
test-all: $(BIN)/.installed
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m '' $(PYTEST_FLAGS)

lint: $(BIN)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

simulate: $(BIN)/.installed
	PYTHONPATH=tests $(BIN)/python -m simulated_site --days $(DAYS) $(FLAGS)

mutate: $(BIN)/.installed
	PYTHONPATH=tests $(BIN)/python -m mutation
