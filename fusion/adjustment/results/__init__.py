"""From the solution to ranges, sigmas, integers and remarks."""
