"""The machine: platforms, devices, their memory, and the processes of a cluster."""
