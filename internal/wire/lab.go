package wire

// LabVariable in the environment has a daemon attach by nftables. That is for a lab
// in a user namespace, where BPF cannot be loaded.
const LabVariable = "HEADGATE_LAB_STEERING"
