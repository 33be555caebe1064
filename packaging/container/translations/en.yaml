network:
  8484/tcp: For a watch app, or for a caregiver who has a hypnod login. The sidebar does not need it.
