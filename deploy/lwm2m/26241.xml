<?xml version="1.0" encoding="UTF-8"?>
<LWM2M xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
       xsi:noNamespaceSchemaLocation="http://openmobilealliance.org/tech/profiles/LWM2M.xsd">
  <Object ObjectType="MODefinition">
    <Name>OPC UA Batch</Name>
    <Description1>Several resources that are read, observed and written together.</Description1>
    <ObjectID>26241</ObjectID>
    <ObjectURN>urn:oma:lwm2m:x:26241</ObjectURN>
    <LWM2MVersion>1.0</LWM2MVersion>
    <ObjectVersion>1.0</ObjectVersion>
    <MultipleInstances>Multiple</MultipleInstances>
    <Mandatory>Optional</Mandatory>
    <Resources>
      <Item ID="0">
        <Name>Name</Name><Operations>R</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/><Description/>
      </Item>
      <Item ID="1">
        <Name>Members</Name><Operations>R</Operations>
        <MultipleInstances>Multiple</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>String</Type><RangeEnumeration/><Units/>
        <Description>The paths of the resources, in order.</Description>
      </Item>
      <Item ID="2">
        <Name>Values</Name><Operations>RW</Operations>
        <MultipleInstances>Single</MultipleInstances><Mandatory>Mandatory</Mandatory>
        <Type>Opaque</Type><RangeEnumeration/><Units/>
        <Description>A CBOR array of their values. In a write, null leaves one alone.</Description>
      </Item>
    </Resources>
    <Description2/>
  </Object>
</LWM2M>
