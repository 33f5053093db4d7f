"""The receiver: a front end before each DU of the Gram engine, and the handling of groups in its CU."""
