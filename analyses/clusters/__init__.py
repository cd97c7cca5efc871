"""The group level: a trimmed-mean t-test at every channel and time, corrected by clusters or TFCE."""

STEPS = {"group-clusters": "step:group_clusters_step"}
FUNCTIONS = {
    "cluster_test": "inference:cluster_test",
    "group_clusters": "group:group_clusters",
    "channel_neighbours": "neighbours:channel_neighbours",
}
