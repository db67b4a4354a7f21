"""Reading files of satellites' element sets: TLE, and OMM as CSV, JSON, XML or KVN."""
