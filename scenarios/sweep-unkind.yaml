description: "Sweep: 2000 hours with random faults, clock jumps from 1 cm, random unmodelled errors and misstated noise."
extends: sweep-random-faults
smallest_random_jump: 1 cm
unmodelled:
  random_prnr: 3
  understated: {random: 3}
expect:
  all: null  # some trials hold an error that no data can show; the page on noise and faults counts them
  prn_fix:
    wrong: {max: 0}
sweep:
  trials: 2000
