description: No surface, and a passive, a STAR and an active one, at equal total power.
shared:
  # User 1 is in front of the surface, and user 2 behind it. A wall weakens the direct links.
  - system=geometric system.direct=true system.ap_user.extra_loss_db=35 system.ap_user.rician_factor=0
  - "'system.each_user=[{x:[45,55],y:[0,10]},{x:[45,55],y:[20,30]}]'"
  - system.power_dbm=0,10,20,30 data.test_samples=200
jobs:
  - evaluate method=no_ris
  - evaluate method=gradient surface=ideal,star
  - evaluate method=gradient surface=active surface.max_gain_db=null
budgets:
  smoke:
    shared:
      - system.power_dbm=10,20 system.elements=4 data.test_samples=4
figures:
  surface_kinds:
    x: system.power_dbm
    xlabel: total power (dBm)
    series: [method, surface]
    labels:
      surface=active: active
      surface=star: STAR
      gradient surface=ideal: passive
      no_ris: no surface
