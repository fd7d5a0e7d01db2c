"""The synchrophasor protocol, IEEE C37.118.2, in its versions of 2005 and 2011."""
