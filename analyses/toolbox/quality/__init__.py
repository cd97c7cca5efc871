"""Bad channels, bad spans and the mains frequency, after PREP (Bigdely-Shamlo et al. 2015)."""
