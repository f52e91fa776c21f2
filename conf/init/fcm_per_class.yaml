defaults:
  - fcm
  - _self_

per_class: true
