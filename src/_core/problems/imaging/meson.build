extensions += {
  'problems/imaging/ama': ['problems/imaging/sweep'],
  'problems/imaging/passes': ['problems/imaging/bregman'],
  'problems/imaging/transformed': [],
}
