"""For the workstation only: ssh targets, fleets and the kit."""
