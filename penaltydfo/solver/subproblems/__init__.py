"""Minimising gᵀs + h(c + As) + ½sᵀHs over a region, with HiGHS and DAQP."""
