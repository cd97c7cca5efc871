"""The Chang lab's (UCSF) blocks of clinical ECoG, and its VNS structs."""
