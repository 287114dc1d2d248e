"""The methods: what each adds to the one kriging system, and what it does afterwards."""
