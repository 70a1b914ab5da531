"""The published boundary shift integrals (Leung 2010, 2012; Prados 2015)."""
