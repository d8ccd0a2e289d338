description: Three hours of the paper's day. It runs in about half a minute.
extends: paper-day
duration: 3 h
