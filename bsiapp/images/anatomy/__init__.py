"""Where things are: the intracranial space, brain tissue and named regions."""
