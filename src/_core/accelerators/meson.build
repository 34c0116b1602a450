extensions += {
  'accelerators/anderson': [],
  'accelerators/base': [],
  'accelerators/momentum': [],
}
