"""Arrays and arguments: the sample, linear algebra, parallel work and checks."""
