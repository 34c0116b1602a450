extensions += {
  'problems/imaging/ama': ['problems/imaging/sweep'],
  'problems/imaging/restoration': ['problems/imaging/passes', 'problems/imaging/filters'],
}
