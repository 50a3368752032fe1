"""The parts that join the models of several countries into one."""
