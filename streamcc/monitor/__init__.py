"""What runs as a service, with a dashboard, routes and metrics.

`streamcc monitor` is `app`, which schedules the quick and full estimates of `monitor`. `streamcc follow` does
its work in `live/`, and has only its service here: `follow`, `follow_metrics` and `follow.html`. What both
dashboards share belongs in `web`, `hosts` and the files that their pages include.
"""
