"""Value a whole book of policies, from a file or a data frame."""
